// Tries shared segments and mprotect.
#include "kernel/param.h"
#include "user/test.h"

enum {
    KEY = 42
};

static char *bytes;

static void find_and_write(void)
{
    bytes = shmat(shmget(KEY, 1, 0), NULL, 0);
    EXPECT(bytes != MAP_FAILED && bytes[PAGE] == 0);
    bytes[PAGE] = 'a';
}

static void keys(void)
{
    EXPECT(shmget(KEY, 1, 0) == -1 && shmget(KEY, 0, IPC_CREAT) == -1);
    int id = shmget(KEY, PAGE + 1, IPC_CREAT | IPC_EXCL);
    EXPECT(id >= 0 && shmget(KEY, 0, IPC_CREAT) == id && shmget(KEY, PAGE + 2, 0) == -1);
    EXPECT(shmget(KEY, 1, IPC_CREAT | IPC_EXCL) == -1 && status_of(spawn(find_and_write)) == 0);

    bytes = shmat(id, NULL, SHM_RDONLY);
    EXPECT(bytes != MAP_FAILED && bytes[PAGE] == 'a' && store_kills(bytes));
    EXPECT(mprotect(bytes, 1, READ_WRITE) == -1 && shmctl(id, IPC_RMID, NULL) == 0);
    EXPECT(shmget(KEY, 1, 0) == -1 && shmat(id, NULL, 0) == MAP_FAILED && bytes[PAGE] == 'a');
    EXPECT(shmdt(bytes + PAGE) == -1 && shmdt(bytes) == 0 && load_kills(bytes + PAGE));
    EXPECT(shmdt(map(1, PROT_READ, MAP_SHARED, -1, 0)) == -1 && shmctl(id, IPC_RMID, NULL) == -1);
}

static void overwrite(void)
{
    bytes[0] = 'b';
}

static void attachments(void)
{
    int ids[NSHM];
    for (int i = 0; i < NSHM; i++)
        EXPECT((ids[i] = shmget(IPC_PRIVATE, 3 * PAGE, 0)) >= 0);
    EXPECT(shmget(IPC_PRIVATE, 1, 0) == -1);
    char *twin = shmat(ids[0], NULL, 0), *other = shmat(ids[1], NULL, 0);
    bytes = shmat(ids[0], NULL, 0);
    EXPECT(status_of(spawn(overwrite)) == 0 && twin[0] == 'b' && other[0] == 0);
    EXPECT(mprotect(bytes + PAGE, 1, PROT_NONE) == 0 && shmdt(bytes) == 0);
    EXPECT(load_kills(bytes + 2 * PAGE) && twin[0] == 'b');
    for (int i = 0; i < NSHM; i++)
        EXPECT(shmctl(ids[i], IPC_RMID, NULL) == 0);
}

static void unprotect_and_overwrite(void)
{
    EXPECT(mprotect(bytes, 1, READ_WRITE) == 0);
    overwrite();
}

static void try_protections(int is_shared)
{
    bytes[0] = 'a';
    EXPECT(mprotect(bytes, 2 * PAGE, PROT_READ) == 0 && bytes[0] == 'a');
    EXPECT(store_kills(bytes) && store_kills(bytes + PAGE) && !store_kills(bytes + 2 * PAGE));
    EXPECT(status_of(spawn(unprotect_and_overwrite)) == 0 && bytes[0] == (is_shared ? 'b' : 'a'));
    EXPECT(mprotect(bytes, 1, PROT_NONE) == 0 && load_kills(bytes) && write(1, bytes, 1) == -1);
    EXPECT(mprotect(bytes, 3 * PAGE, READ_WRITE) == 0 && bytes[0]++ != 0);
    EXPECT(mprotect(bytes + 1, 1, PROT_READ) == -1 && mprotect(bytes, 1, 8) == -1);
    EXPECT(mprotect(bytes, MEBIBYTE, PROT_NONE) == -1 && bytes[0] != 0);
}

static void protections(void)
{
    bytes = sbrklazy(3 * PAGE);
    try_protections(0);
    bytes = map(3 * PAGE, READ_WRITE, MAP_PRIVATE, -1, 0);
    try_protections(0);
    bytes = map(3 * PAGE, READ_WRITE, MAP_SHARED, -1, 0);
    try_protections(1);
}

static void protected_files(void)
{
    bytes = map(1, READ_WRITE, MAP_SHARED, make_file("test", PAGE), 0);
    bytes[0] = 'a';
    EXPECT(mprotect(bytes, 1, PROT_READ) == 0 && munmap(bytes, 1) == 0);
    EXPECT(byte_in("test", 0) == 'a');
    bytes = map(1, PROT_READ, MAP_SHARED, open("test", O_RDONLY), 0);
    EXPECT(mprotect(bytes, 1, READ_WRITE) == -1 && unlink("test") == 0);
}

static void limits(void)
{
    for (int i = 0; i < NMAP - 1; i++)
        bytes = map(3 * PAGE, READ_WRITE, MAP_PRIVATE, -1, 0);
    EXPECT(mprotect(bytes + PAGE, 1, PROT_READ) == -1 && !store_kills(bytes + PAGE));
    EXPECT(mprotect(bytes, 1, PROT_READ) == 0 && store_kills(bytes));
}

int main(void)
{
    begin_tests();
    check("keys", keys);
    check("attachments", attachments);
    check("protections", protections);
    check("protected files", protected_files);
    check("limits", limits);
    return end_tests("shmtest");
}
