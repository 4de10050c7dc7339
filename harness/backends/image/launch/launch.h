// From a user's folder to what QEMU would boot. The tree's own launch command is run in a cached
// copy, with a stand-in for QEMU that records its arguments. Nothing is written in the user's tree.
#pragma once

#include "base/file.h"

#include <stdint.h>

enum {
    LAUNCH_SLOTS = 8 // virtio-mmio transports of the virt machine
};

enum launch_status {
    LAUNCH_READY,
    LAUNCH_NO_IMAGE,      // no launch command, or it boots nothing that the machine can run
    LAUNCH_SEVERAL_TREES, // the error lists them
    LAUNCH_BUILD_FAILED,  // the error quotes the build's first error line
    LAUNCH_BUILD_HUNG,    // the error names the process
    LAUNCH_NO_TOOLCHAIN,  // the error names the package to install
    LAUNCH_HOST_FAILED,   // a file could not be read or written
    LAUNCH_BAD_BINDING,   // the error has the file and the line
};

enum launch_firmware {
    LAUNCH_FIRMWARE_NONE,
    LAUNCH_FIRMWARE_OPENSBI, // QEMU's default
    LAUNCH_FIRMWARE_FILE,
};

struct launch_request {
    const char *folder;
    const char *command; // for the shell; NULL means "make qemu"
    const char *binding; // a path, for description_make; NULL means vmfuzz.ini in the tree, if any

    // Called with each line that a build prints, and never if the cache has the answer. Optional.
    void (*progress)(void *context, const char *line);
    void *context;

    // A build is ended when it has printed nothing for this long. 0 means two minutes.
    double silent_seconds;
};

// The files are copies in the cache that never change, even if the tree is built again meanwhile.
// A path is absolute, or NULL if there is no such file.
struct launch {
    unsigned xlen;
    char *root;  // the user's folder in which the command applies
    char *built; // the built copy of `root`; debug information names sources below it
    char *entry; // the folder of the cache that holds the copy and the build's log

    char *kernel;
    uint64_t kernel_address; // for a flat binary; 0 leaves the choice to the loader
    char *symbols;           // the kernel, or the ELF file that a flat kernel was made from
    enum launch_firmware firmware_kind;
    char *firmware, *initrd, *device_tree;
    char *append; // the kernel's command line, or NULL

    struct launch_disk {
        char *file; // NULL if the slot has no disk
        bool read_only;
    } disks[LAUNCH_SLOTS]; // slot N is at 0x10001000 + N * 0x1000
    bool legacy_virtio;
    string_list absent; // the names of other devices that the command asks for

    uint64_t ram_size;
    unsigned harts; // as the command has it, even if that is more than the machine offers
    char *cpu;      // the value of -cpu, or NULL; it only goes into the hash

    uint64_t hash; // of the files' contents and the machine's settings
};

// Builds if anything has changed. Any number of processes may ask at once. Free the result with
// launch_free, whatever the status; `root` is set as soon as it is known.
enum launch_status launch_find(const struct launch_request *request, struct launch *launch,
                               struct text *error);
void launch_free(struct launch *launch);

// The path of the OpenSBI that QEMU would use, which the caller frees; NULL if none is installed.
char *launch_find_opensbi(unsigned xlen);
