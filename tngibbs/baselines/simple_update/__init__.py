"""The Gibbs state by quimb's simple update. It shares no code with the engines that it judges."""
