// How it works. This program is the main process. Those of the trace run a small image that it
// writes, with the layout that vmfuzz used: a page of text at 0 and a page of data. Their code
// needs no stack and no variables, so they touch only what the steps say. Each has a pipe, on which
// it reports, and on which a long write holds it back until its next step is due.

enum action {
    // By a process of the trace.
    CALL,  // system call `number` with the three arguments; an error is -1
    OPEN,  // the same, and closes the descriptor that it returns
    COPY,  // reads or writes arguments[2] bytes of a file at arguments[1]; less is an error.
           // With arguments[0] set, the file's bytes count up from `value`.
    WIDE,  // a call whose six arguments lie at arguments[0]; with arguments[1], it must return that
    FORK,  // arguments: the child's pipe, and a bit for each pipe that the child takes along
    EXEC,  // arguments: the addresses of the path and of argv
    LOAD,  // arguments: the address
    STORE, // arguments: the address and the byte
    FETCH, // calls the address
    SP,    // moves the stack pointer to the address

    // By the main process.
    PRESSURE,   // takes all memory but arguments[0] frames; -1 gives it back
    WRITE_FILE, // arguments: the file, the offset and how many bytes of `value`
    READ_FILE,  // arguments: the file, an offset or -1 for its size, and the most that it may be.
                // It is an error if it is more than that, or less than `value`.
    REAP,       // waits for p0, or with arguments[0] set, gives init the time to wait for an orphan
};

enum want {
    ANY,
    OK,
    ERROR,
    GONE,        // the process ends
    OTHER_BYTE,  // a load gives anything but `value`
    OTHER_BYTES, // the checksum of what was copied in is anything but `value`
};

struct step {
    // The process reads these 32 bytes from its text.
    unsigned char pipe, action;
    unsigned short number;
    unsigned count; // times to do it; the last result counts
    unsigned long arguments[3];

    unsigned char want;
    unsigned value;            // also the byte that a COPY writes to the process
    const char *text, *remark; // printed before and after the result

    // For an EXEC of anything but the usual image: the start of the file, which then has zeroes.
    const char *head;
    int head_size, file_size; // a file_size of -1 is a missing file
};

enum evidence {
    BY_RESULTS, // every step goes as it did in vmfuzz, including one that must not
    BY_CRASH,   // the kernel does not get to the end
    BY_LEAK,    // afterwards fewer frames are free than before
};
