#pragma once

#define NCPU 4
#define NPROC 24
#define NOFILE 4 // descriptors of one process
#define NFILE 8  // open files in all
#define NDEV 4
#define MAXARG 16 // entries of argv, with its NULL
#define MAXPATH 64
