"""Arrays, frames and formulas, turned into checked rows."""
