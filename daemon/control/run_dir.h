/* One daemon's hold on RUN_DIR: the folder, its lock and the listening socket. */
#ifndef QOLSR_RUN_DIR_H
#define QOLSR_RUN_DIR_H

#include "qolsr/base.h"

struct run_dir {
    int folder_fd, lock_fd;
    int socket_fd; /* listening and non-blocking */
};

/* Replaces the socket of a daemon that died, and fails beside one that lives. */
bool run_dir_claim(struct run_dir *dir, const char *path, struct error *error);
void run_dir_release(struct run_dir *dir);

#endif
