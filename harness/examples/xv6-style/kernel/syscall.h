#pragma once

#define SYS_exit 1
#define SYS_fork 2
#define SYS_exec 3
#define SYS_wait 4
#define SYS_sbrk 5
#define SYS_open 6
#define SYS_read 7
#define SYS_write 8

#define SBRK_EAGER 1
#define SBRK_LAZY 2
