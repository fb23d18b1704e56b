"""Publishers and subscribers, each with the state that its topic needs."""
