"""A scenario run period by period: what is known as each opens, and what each row does then."""
