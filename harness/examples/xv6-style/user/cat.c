// cat [FILE...]: prints the files, or its input.
#include "user/user.h"

static int print_all(int descriptor)
{
    char bytes[512];
    int length;
    while ((length = read(descriptor, bytes, sizeof bytes)) > 0)
        if (write(1, bytes, length) != length)
            return -1;
    return length;
}

int main(int argc, char **argv)
{
    if (argc < 2)
        return print_all(0) < 0;
    for (int i = 1; i < argc; i++) {
        int file = open(argv[i], O_RDONLY);
        if (print_all(file) < 0) {
            printf("cat: cannot print %s\n", argv[i]);
            return 1;
        }
        close(file);
    }
    return 0;
}
