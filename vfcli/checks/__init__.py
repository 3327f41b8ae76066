"""Requirements on data and models, and whether they hold."""
