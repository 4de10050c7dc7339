#pragma once

#define NCPU 4
#define NPROC 24
#define NOFILE 16 // descriptors of one process
#define NFILE 100 // open files in all
#define NDEV 4
#define CONSOLE 1 // its place among the devices
#define MAXARG 16 // entries of argv, with its NULL
#define MAXPATH 64
#define NMAP 32     // mappings of one space
#define NSHM 16     // shared segments in all
#define NSEGMENT 4  // segments of a program that can be loaded on demand
#define RESIDENT 16 // private pages that a space may have in memory, if it swaps
#define RECENT 4    // pages that one instruction may need: two of code and two of data
