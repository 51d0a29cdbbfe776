"""What people read: plain words, plots, the page and the folder of results."""
