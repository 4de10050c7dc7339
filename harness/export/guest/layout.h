// The layout of the text page, from where the code starts.
enum {
    CODE_SIZE = 576, // then come the steps, and then the arguments of exec and of wide calls
    STEP_SIZE = 32,
    PATH_OFFSET = 4, // of the name of the file that an EXEC runs
};

// Descriptors.
enum {
    IDLE_PIPE = 3, // shared by the processes that have no step; the others have 5, 7, ...
    LAST_PIPE = 15,
    FIRST_FILE = 2, // the main process has the even ones, so open gives a process these two
    SECOND_FILE = 4,
    NEVER_OPEN = 14,
};
