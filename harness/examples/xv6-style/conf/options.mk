MEGABYTES = 32

# Any of these, or none:
#   swap     private pages go to the disk, past a limit for each process and when memory runs out
#   demand   exec leaves a program's pages in its file until they are used
#   shm      shmget, shmat, shmdt, shmctl and mprotect
#   threads  clone
#   heap     kmalloc, from which each process gets a copy of its name
VARIANTS =
