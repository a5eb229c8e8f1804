"""What is read off a solved flow: its numbers, its rigid zones and its named quantities."""
