within OpenChannel;
package Scheme "Terms of the staggered finite-volume scheme"
end Scheme;
