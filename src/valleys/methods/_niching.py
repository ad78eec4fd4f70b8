class Niching: pass
