"""The paper's objects: users, demand, reach, the problem, plans and their cost."""
