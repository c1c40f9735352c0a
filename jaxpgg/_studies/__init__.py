"""What can users ask? One module for each public function. Knows nothing of drawing."""
