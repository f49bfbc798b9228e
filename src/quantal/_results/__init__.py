"""What a fit returns, and its reports."""
