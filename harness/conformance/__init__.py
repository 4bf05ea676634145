"""Named checks that say what is wrong with a detector."""
