#pragma once

#define NCPU 4
#define NPROC 24
#define NOFILE 16 // descriptors of one process
#define NFILE 100 // open files in all
#define NDEV 4
#define CONSOLE 1 // its place among the devices
#define MAXARG 16 // entries of argv, with its NULL
#define MAXPATH 64
