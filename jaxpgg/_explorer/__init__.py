"""The page in the browser. It calls the library, and holds no mathematics of its own.

All that a page shows follows from one value, its `View`. Each event makes a new view (`changes`).
The `Page` then has its `Worker` compute the layers of the map (`map_layers`) and of the chosen game
(`game_layers`), and hands them to the two panes. Maps come from a `Source`, which either scans as
it is asked (`live`) or reads a file (`saved`).
"""
