/* AMPL functions for the tests. The two structures have the layout that funcadd.h gives them. */
#include <math.h>
#include <stdio.h>
#include <string.h>

typedef struct Exports Exports;

typedef struct {
    int n, nr, *at;
    double *ra;
    const char **sa;
    double *derivs, *hes;
    char *dig;
    void *info;
    Exports *exports;
    void *f, *tva;
    const char *error;
    void *memory;
} Arguments;

struct Exports {
    FILE *errors;
    void (*add)(const char *, double (*)(Arguments *), int, int, void *, Exports *);
    long date;
    int (*fprintf)(FILE *, const char *, ...);
    int (*printf)(const char *, ...);
    int (*sprintf)(char *, const char *, ...);
    void *unused[7];
    void *(*borrow)(void *, size_t);
};

static long calls;
static double offset = 7;

/* x, a word, y and another word: x**2 * y**3 times the first word's length, plus the second's. */
static double mixed(Arguments *own) {
    double x = own->ra[own->at[0]], y = own->ra[own->at[2]], k = strlen(own->sa[-own->at[1] - 1]);
    calls++;
    if (own->derivs) own->derivs[0] = 2 * k * x * y * y * y, own->derivs[1] = 3 * k * x * x * y * y;
    if (own->hes) own->hes[0] = 2 * k * y * y * y, own->hes[1] = 6 * k * x * y * y, own->hes[2] = 6 * k * x * x * y;
    return k * x * x * y * y * y + strlen(own->sa[-own->at[3] - 1]);
}

/* It refuses a negative number, loudly, and in memory that it has borrowed. */
static double root(Arguments *own) {
    double x = own->ra[0];
    if (x < 0) {
        char *text = own->exports->borrow(own->memory, 99);
        own->exports->sprintf(text, "no root of %g", x);
        own->exports->fprintf(own->exports->errors, "%s\n", text);
        printf("%s\n", own->error = text);
        return 0;
    }
    if (own->derivs) own->derivs[0] = 0.5 / sqrt(x);
    if (own->hes) own->hes[0] = -0.25 / (x * sqrt(x));
    return sqrt(x);
}

static double bare(Arguments *own) {
    if (own->derivs) own->error = "'it has no derivatives";
    return exp(own->ra[0]) + *(double *)own->info;
}

static double count(Arguments *own) { return calls; }

void funcadd_ASL(Exports *exports) {
    exports->add("mixed", mixed, 1, 4, 0, exports);
    exports->add("root", root, 0, 1, 0, exports);
    exports->add("bare", bare, 0, 1, &offset, exports);
    exports->add("count", count, 0, -1, 0, exports);
}
