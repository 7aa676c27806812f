"""What each view shows, read from the store. These types are the schemas of the JSON."""
