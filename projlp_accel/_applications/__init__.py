"""The paper's applications, each reduced to a wide problem."""
