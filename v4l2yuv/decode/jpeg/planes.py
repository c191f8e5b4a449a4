def decoded(a, b): return None
def disguised(d): raise ValueError
