"""The page in the browser. It calls the library, and holds no mathematics of its own."""
