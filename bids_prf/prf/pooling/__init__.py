"""What locations tell together: lines of size, and the posterior."""
