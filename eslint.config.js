import js from "@eslint/js";
import globals from "globals";

export default [
  { ignores: [".venv/", "build/", "results*/"] },
  js.configs.recommended,
  {
    files: ["sled_dask/**/*.js", "tests/**/*.js"],
    languageOptions: { globals: globals.browser },
    rules: {
      eqeqeq: ["error", "smart"],
      "no-shadow": "error",
      "no-var": "error",
      "prefer-const": "error",
      // Users' text must stay text.
      "no-restricted-properties": [
        "error",
        { property: "innerHTML" },
        { property: "outerHTML" },
        { property: "insertAdjacentHTML" },
      ],
    },
  },
];
