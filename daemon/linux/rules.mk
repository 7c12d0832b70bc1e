# For probe/source/capture.c, where the C library does not have dlopen() itself.
LIBS += -ldl
