# The paper's budget, which the keys' defaults describe.
