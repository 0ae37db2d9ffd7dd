"""What is observed and what is unknown at a site, and how the flow joins the two."""
