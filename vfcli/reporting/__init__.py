"""Results for people and CI servers: text, figures, HTML and JUnit."""
