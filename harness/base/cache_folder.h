// Where builds are kept between runs. The caller frees each path.
#pragma once

// The folder that the user's environment names. It need not exist.
char *cache_folder_usual(void);

// A folder among the temporary files, for when the usual one cannot be written to. Code is loaded
// from a cache, so this is NULL if anybody else could have written to it.
char *cache_folder_spare(void);
