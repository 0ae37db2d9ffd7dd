"""Users' files read into a site: the case, its tables and its mesh."""
