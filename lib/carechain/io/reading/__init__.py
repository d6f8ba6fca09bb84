"""From cells, in whatever form they were exported, to typed tables with their notes and doubts."""
