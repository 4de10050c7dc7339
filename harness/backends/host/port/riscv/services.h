// What a port that runs on the CPU asks of the bridge, by an ecall with SERVICE_EXTENSION in a7 and
// one of these in a6. Their arguments are those of the functions in vmfuzz/port.h.
#pragma once

enum {
    SERVICE_EXTENSION = 0x09766d66, // among those that SBI leaves to vendors
    SERVICE_BUFFER_SIZE = 1 << 20,  // for the kernel's side of a copy
};

enum service {
    SERVICE_ALLOCATING,
    SERVICE_ALLOCATED,
    SERVICE_FREEING,
    SERVICE_FREED,
    SERVICE_PANIC,
    SERVICE_UNSUPPORTED,
    SERVICE_FILL, // these two return 0 if they leave the work to the guest
    SERVICE_COPY,
    SERVICE_FILE_SIZE,
    SERVICE_FILE_READ,
    SERVICE_FILE_WRITE,
    SERVICE_MODE,
    SERVICE_FENCE,
};
