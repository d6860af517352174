/** The shapes of what page.py writes into the page. */

/**
 * @typedef {object} MapInfo
 * @property {string} name
 * @property {string} title
 * @property {string} unit
 * @property {number[]} range
 * @property {string} colours
 */

/**
 * @typedef {object} Kinetics
 * @property {number[][]} inputs of each term, at the times of fineAif
 * @property {number[]} fitted the kept frames that set the level of the fit, if it has one
 * @property {boolean[]} inWindow whether each kept frame was fitted
 */

/**
 * @typedef {object} Analysis
 * @property {string} kind how signal becomes enhancement
 * @property {string} unit of the enhancement
 * @property {number[]} kept the frames that were fitted
 * @property {number} baseline how many of those precede the bolus
 * @property {number} arrival in s
 * @property {boolean} isStored whether the files of curves hold the enhancement
 * @property {number[]} aif at the kept frames
 * @property {number[]} fineAif at even times, from the arrival to the last of the lags
 * @property {number[]} lags in s, rising as the square of their index
 * @property {number[]} scales
 * @property {number[][][]} bases the terms of f, by scale, term and lag
 * @property {number} delay of a method that does not fit one
 * @property {boolean} freeLevel whether the fit has a baseline of its own
 * @property {boolean} pooled
 * @property {Kinetics | null} kinetics
 * @property {Record<string, string>} cautions that hold for the whole of each map
 * @property {Record<string, string[]>} categories the meaning of the values 1, 2, ... of some maps
 * @property {string[]} shapeOnly maps that mean nothing without enhancement
 */

/**
 * @typedef {object} Scan
 * @property {number[]} shape in the file's order of axes
 * @property {number[]} axes the file's axis along the slices, the rows and the columns
 * @property {boolean[]} reversed whether each of those runs against the file's
 * @property {number} aspect
 * @property {string} letters on the left, the right and the top
 * @property {number} slice to open at
 * @property {number} frames
 * @property {number[] | null} times
 * @property {number} frame in which the artery is bright
 * @property {number[]} window of the frames
 * @property {MapInfo[]} maps
 * @property {Record<string, number[]>} palettes 256 colours of three bytes
 * @property {string[]} planes in a slice's file of maps
 * @property {{name: string, colour: string}[]} regions numbered from 1 in the planes regions0, ...
 * @property {[number, string][]} flags
 * @property {string} header of a NIfTI mask, in base64
 * @property {Analysis | null} analysis
 * @property {number} stamp which the files of this result carry too
 */

/** @typedef {{slice: number, row: number, column: number}} Place */
/** @typedef {Record<string, Float32Array>} Maps one slice, row by row */

export {};
