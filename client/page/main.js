// Shows the document that vkmemctl has put into the page.
import { html, remark } from "./dom.js";
import { machinePage } from "./machine.js";
import { measurementPage } from "./measurement.js";

/** @type {MeasurementDocument | MachineDocument} */
const pageData = JSON.parse(document.getElementById("document")?.textContent ?? "");
const pageParts = pageData.page === "machine" ? machinePage(pageData) : measurementPage(pageData);
const pageFooter = remark(
    `Made by vkmem ${pageData.version} on Linux ${pageData.kernel}, ${pageData.architecture}. `,
    "Times are in your browser's zone.",
);

document
    .querySelector("main")
    ?.replaceWith(html("main", {}, ...pageParts, html("footer", {}, pageFooter)));
document.title = document.querySelector("h1")?.textContent ?? document.title;
