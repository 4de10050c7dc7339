// Open files. filedup and fileclose also take NULL, for an unused descriptor.
#include "defs.h"
#include "fcntl.h"

struct devsw devsw[NDEV];

static struct file files[NFILE];

struct file *filealloc(void)
{
    for (struct file *file = files; file < files + NFILE; file++)
        if (__sync_bool_compare_and_swap(&file->references, 0, 1))
            return file;
    return NULL;
}

struct file *filedup(struct file *file)
{
    if (file)
        __sync_fetch_and_add(&file->references, 1);
    return file;
}

void fileclose(struct file *file)
{
    if (!file)
        return;

    // Once the last reference has gone, another hart may reuse the slot.
    struct inode *inode = file->ip;
    struct pipe *pipe = file->pipe;
    int writable = file->writable != 0;
    if (__sync_sub_and_fetch(&file->references, 1) > 0)
        return;
    if (pipe)
        pipeclose(pipe, writable);
    else
        iput(inode);
}

// Takes over the reference to the inode, even if it fails.
struct file *fileopen(struct inode *inode, int mode)
{
    struct file *file = filealloc();
    if (!file) {
        iput(inode);
        return NULL;
    }
    file->major = (short)imajor(inode);
    file->type = file->major ? FD_DEVICE : FD_INODE;
    file->readable = !(mode & O_WRONLY);
    file->writable = (mode & (O_WRONLY | O_RDWR)) != 0;
    file->ip = inode;
    file->pipe = NULL;
    file->offset = 0;
    return file;
}

// Closes that end of the pipe if there is no file for it.
static struct file *open_end(struct pipe *pipe, int writes)
{
    struct file *file = filealloc();
    if (!file) {
        pipeclose(pipe, writes);
        return NULL;
    }
    file->type = FD_PIPE;
    file->readable = !writes;
    file->writable = (char)writes;
    file->pipe = pipe;
    return file;
}

int filepipe(struct file **reader, struct file **writer)
{
    struct pipe *pipe = pipealloc();
    if (!pipe)
        return -1;
    *reader = open_end(pipe, 0);
    *writer = open_end(pipe, 1);
    if (*reader && *writer)
        return 0;
    fileclose(*reader);
    fileclose(*writer);
    return -1;
}

// Moves as much as lies in one page of the process and in one of the file. The process's page is
// found first, since its fault may need the file system.
static int transfer_part(struct file *file, int writes, uint64 address, uint offset, int length)
{
    HOLD_MEMORY();
    char *bytes = vmfault(myproc()->pagetable, address, writes ? PTE_R : PTE_W);
    if (!bytes)
        return -1;
    uint part = part_in_page(address, part_in_page(offset, length));
    return (writes ? object_write : object_read)(object_of(file->ip), bytes, offset, part);
}

// Reads or writes a pipe or a file on the disk, at a user address. Returns the count; or -1,
// perhaps after some pages.
int filetransfer(struct file *file, int writes, uint64 address, int length)
{
    if (length < 0 || !(writes ? file->writable : file->readable))
        return -1;
    if (file->type == FD_PIPE)
        return (writes ? pipewrite : piperead)(file->pipe, address, length);
    acquiresleep(&file->lock);
    int done = 0;
    while (done >= 0 && done < length && (writes || file->offset + done < isize(file->ip))) {
        int part = transfer_part(file, writes, address + done, file->offset + done, length - done);
        done = part < 0 ? -1 : done + part;
    }
    if (done > 0)
        file->offset += done;
    releasesleep(&file->lock);
    return done;
}
