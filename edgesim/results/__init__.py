"""What a run or a sweep returns and stores."""
