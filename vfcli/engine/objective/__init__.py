"""What a good model is: one number, its linearisation, and its report."""
