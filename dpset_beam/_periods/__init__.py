"""Time: calendars, the periods that a release covers, and how a row's time is read."""
