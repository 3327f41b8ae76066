"""From data and options to the best passive model: the loop of `fitting/`, with a judge that enforces passivity."""
