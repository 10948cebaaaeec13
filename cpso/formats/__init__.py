"""Files and request bodies, read into plain documents."""
