"""Any flow in the plane, with no appeal to order."""
