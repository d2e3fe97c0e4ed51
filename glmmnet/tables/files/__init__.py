"""The file formats, and the ways in which people write cells. ``tables.reading`` is the way in."""
