# The paper's system, which the keys' defaults describe.
