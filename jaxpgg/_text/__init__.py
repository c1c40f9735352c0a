"""How is a text file or a spreadsheet read? This package knows nothing of what a file holds."""
