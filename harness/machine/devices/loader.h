// Puts firmware, a kernel, an initrd and a device tree into RAM, where QEMU would put them.
#pragma once

#include "machine/devices/devices.h"

struct loader_file {
    const void *bytes; // NULL if there is no such file
    size_t size;
};

struct loader_request {
    unsigned xlen, harts;
    uint64_t ram_size;

    // Each is an ELF file, which goes to its physical addresses, or else a flat binary.
    struct loader_file firmware, kernel;
    uint64_t kernel_address; // for a flat kernel; 0 puts it in the superpage after the firmware

    struct loader_file initrd;
    struct loader_file device_tree; // instead of the machine's own
    const char *arguments;          // the kernel's command line, or NULL

    // It is only asked for addresses in RAM.
    bool (*write_ram)(void *context, uint64_t physical, const void *bytes, size_t length);
    void *context;
};

// Gives what devices_set_boot needs. RAM may be partly written if it fails.
bool loader_load(const struct loader_request *request, struct devices_boot *boot,
                 struct text *error);
