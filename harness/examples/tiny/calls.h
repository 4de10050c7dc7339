// The number of a system call goes in a1, and its argument in a0. It may change any register that a
// function may.
#pragma once

enum call {
    CALL_PUT,
    CALL_GET, // returns -1 if no key has been pressed
    CALL_AGAIN,
    CALL_HALT,
};
