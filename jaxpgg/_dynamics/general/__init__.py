"""Rest points and fates of any rule, with no appeal to order."""
