from tasks.environment import set_defaults as set_defaults  # moved
