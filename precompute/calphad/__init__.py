"""A phase's Gibbs energy and mobilities, from its database to compiled code."""
