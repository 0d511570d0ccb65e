/* An AMPL function, scaled("twice", x) = 2 x**3, with just the fields of funcadd.h that it uses. */
typedef struct {
    int n, nr, *at;
    double *ra;
    const char **sa;
    double *derivs, *hes;
} Arguments;

typedef struct Exports {
    void *errors;
    void (*add)(const char *, double (*)(Arguments *), int, int, void *, struct Exports *);
} Exports;

static double scaled(Arguments *given) {
    double x = given->ra[0], factor = given->sa[0][0] == 't' ? 2 : 1;
    if (given->derivs) given->derivs[0] = 3 * factor * x * x;
    if (given->hes) given->hes[0] = 6 * factor * x;
    return factor * x * x * x;
}

void funcadd_ASL(Exports *exports) { exports->add("scaled", scaled, 1, 2, 0, exports); }
