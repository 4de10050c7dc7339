#include "base/cache_folder.h"

#include "base/text.h"

#include <pwd.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

char *cache_folder_usual(void)
{
    const char *base = getenv("XDG_CACHE_HOME"), *home = getenv("HOME");
    if (base && base[0] == '/')
        return text_format("%s/vmfuzz", base);
    const struct passwd *user = home && home[0] == '/' ? NULL : getpwuid(getuid());
    return text_format("%s/.cache/vmfuzz", user ? user->pw_dir : home ? home : "");
}

char *cache_folder_spare(void)
{
    const char *base = getenv("TMPDIR");
    char *path = text_format("%s/vmfuzz-%u", base && base[0] == '/' ? base : "/tmp", geteuid());
    mkdir(path, 0700);
    struct stat status;
    if (lstat(path, &status) == 0 && S_ISDIR(status.st_mode) && status.st_uid == geteuid() &&
        !(status.st_mode & (S_IWGRP | S_IWOTH)))
        return path;
    free(path);
    return NULL;
}
